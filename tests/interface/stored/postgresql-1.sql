SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.alerts (
    id text NOT NULL,
    series text NOT NULL,
    seq integer NOT NULL,
    kind text NOT NULL,
    direction text NOT NULL,
    "time" date NOT NULL,
    started date NOT NULL,
    peak date NOT NULL,
    cause text NOT NULL,
    statistic text NOT NULL,
    value double precision NOT NULL,
    message text NOT NULL,
    raised_at double precision NOT NULL,
    ended date,
    bsadf double precision,
    threshold double precision,
    p_value double precision,
    measure text,
    estimate double precision,
    root_ls double precision,
    root double precision,
    root_low double precision,
    root_high double precision,
    doubling_time double precision
);
CREATE TABLE public.bubblewatch_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.held (
    series text NOT NULL,
    seq integer NOT NULL
);
CREATE TABLE public.history (
    series text NOT NULL,
    "time" date NOT NULL,
    value double precision NOT NULL,
    window_length integer NOT NULL,
    inputs text,
    bsadf double precision,
    threshold double precision,
    p_value double precision,
    adf double precision,
    direction text,
    estimate double precision
);
CREATE VIEW public.observations AS
 SELECT history.series,
    history."time",
    history.value,
    history.inputs
   FROM public.history;
CREATE TABLE public.outbox (
    receiver text NOT NULL,
    series text NOT NULL,
    seq integer NOT NULL,
    queued_at double precision NOT NULL,
    due_at double precision NOT NULL,
    attempts integer NOT NULL,
    error text
);
CREATE TABLE public.positions (
    source text NOT NULL,
    owner text NOT NULL,
    "position" bigint NOT NULL,
    fingerprint text NOT NULL,
    stored bigint NOT NULL,
    revised bigint NOT NULL,
    duplicate bigint NOT NULL,
    rejected bigint NOT NULL,
    notice text
);
CREATE VIEW public.readings AS
 SELECT history.series,
    history."time",
    history.value,
    history.bsadf,
    history.threshold,
    history.p_value,
    history.adf,
    history.window_length,
    history.direction,
    history.estimate
   FROM public.history;
CREATE TABLE public.receivers (
    name text NOT NULL
);
CREATE TABLE public.rejected (
    id bigint NOT NULL,
    reason text NOT NULL,
    detail text NOT NULL,
    payload text NOT NULL,
    source text NOT NULL,
    received_at double precision NOT NULL,
    "position" bigint
);
CREATE SEQUENCE public.rejected_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.rejected_id_seq OWNED BY public.rejected.id;
CREATE TABLE public.revisions (
    id bigint NOT NULL,
    series text NOT NULL,
    "time" date NOT NULL,
    new_value double precision NOT NULL,
    received_at double precision NOT NULL,
    old_value double precision,
    old_inputs text
);
CREATE SEQUENCE public.revisions_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.revisions_id_seq OWNED BY public.revisions.id;
CREATE TABLE public.series (
    name text NOT NULL,
    version bigint NOT NULL,
    source text NOT NULL,
    settings text NOT NULL,
    state text NOT NULL,
    observations integer NOT NULL,
    gaps integer NOT NULL,
    alerts integer NOT NULL,
    "time" date NOT NULL,
    value double precision NOT NULL,
    received_at double precision NOT NULL,
    bsadf double precision,
    threshold double precision,
    p_value double precision,
    direction text,
    started date,
    measure text,
    estimate double precision
);
ALTER TABLE ONLY public.rejected ALTER COLUMN id SET DEFAULT nextval('public.rejected_id_seq'::regclass);
ALTER TABLE ONLY public.revisions ALTER COLUMN id SET DEFAULT nextval('public.revisions_id_seq'::regclass);
COPY public.alerts (id, series, seq, kind, direction, "time", started, peak, cause, statistic, value, message, raised_at, ended, bsadf, threshold, p_value, measure, estimate, root_ls, root, root_low, root_high, doubling_time) FROM stdin;
8506e5335624cab5a6368208c1daabe5	Zürich	1	onset	up	1983-11-01	1983-11-01	1983-11-01	reading	bsadf	58.8293	Zürich has been in an explosive rise since 1983-11-01: BSADF 1.66 against a threshold of 1.21 on 1983-11-01.	1797871420.7417276	\N	1.661730106129035	1.2078	0.01803662593589121	\N	\N	1.1121241988703348	1.1287600882348916	1.0785412958733256	1.1789788805964576	5.722824764791997
\.
COPY public.bubblewatch_version (version_num) FROM stdin;
0001
\.
COPY public.held (series, seq) FROM stdin;
\.
COPY public.history (series, "time", value, window_length, inputs, bsadf, threshold, p_value, adf, direction, estimate) FROM stdin;
Zürich	1980-01-01	54.6668	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-02-01	54.5947	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-03-01	54.9454	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-04-01	55.0031	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-05-01	54.7092	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-06-01	54.9174	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-07-01	55.6281	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-08-01	56.1575	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-09-01	55.7636	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-10-01	55.0624	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-11-01	54.7203	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1980-12-01	54.7429	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-01-01	53.4848	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-02-01	53.3679	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-03-01	52.7072	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-04-01	52.3226	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-05-01	52.0386	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-06-01	51.8743	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-07-01	52.0882	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-08-01	52.6341	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-09-01	52.5665	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-10-01	53.2897	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-11-01	52.9364	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1981-12-01	53.1228	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-01-01	53.605	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-02-01	53.6554	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-03-01	53.2579	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-04-01	52.7693	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-05-01	52.5283	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-06-01	52.6441	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-07-01	52.1153	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-08-01	52.0064	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-09-01	51.9236	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-10-01	52.2052	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-11-01	52.3174	0	{"rent": 2.0}	\N	\N	\N	\N	\N	\N
Zürich	1982-12-01	52.5036	36	{"rent": 2.0}	-1.2878805637440407	1.2078	0.8775189889997542	-1.2878805637440407	\N	\N
Zürich	1983-01-01	52.1615	37	{"rent": 2.0}	-1.1587144731814234	1.2078	0.8368873833775308	-1.1587144731814234	\N	\N
Zürich	1983-02-01	52.2504	38	{"rent": 2.0}	-1.2390629180613328	1.2078	0.8619356204186486	-1.2390629180613328	\N	\N
Zürich	1983-03-01	52.8437	39	{"rent": 2.0}	-1.4540894185823197	1.2078	0.9185668394052449	-1.4540894185823197	\N	\N
Zürich	1983-04-01	53.852	40	{"rent": 2.0}	-1.6060960265336983	1.2078	0.9483456806978048	-1.6060960265336983	\N	\N
Zürich	1983-05-01	53.4214	41	{"rent": 2.0}	-1.5958719934342789	1.2078	0.9463128031715746	-1.5958719934342789	\N	\N
Zürich	1983-06-01	54.5217	42	{"rent": 2.0}	-1.3999381895334744	1.2078	0.9081857823504284	-1.3999381895334744	\N	\N
Zürich	1983-07-01	55.5949	40	{"rent": 2.0}	-1.1984177666002012	1.2078	0.8491723743372721	-1.2091243641370875	\N	\N
Zürich	1983-08-01	56.4211	36	{"rent": 2.0}	-0.8137823876625389	1.2078	0.7114701472567916	-0.9830182218147548	\N	\N
Zürich	1983-09-01	57.0237	36	{"rent": 2.0}	-0.34532754325971743	1.2078	0.5052159845413011	-0.7767049917872714	\N	\N
Zürich	1983-10-01	57.3691	37	{"rent": 2.0}	-0.20390467520542385	1.2078	0.4408520053409904	-0.6687333505178663	\N	\N
Zürich	1983-11-01	58.8293	36	{"rent": 2.0}	1.661730106129035	1.2078	0.01803662593589121	0.2411778026739739	up	\N
Zürich	1983-12-01	60.7264	37	{"rent": 2.0}	2.4101708495339986	1.2078	0.0027061597126484998	0.9008842093990431	up	\N
Zürich	1984-01-01	62.6994	36	{"rent": 2.0}	2.85952380356712	1.219	0.0008116443053926833	1.3582866317371258	up	\N
Zürich	1984-02-01	64.5574	36	{"rent": 2.0}	3.0458811259697027	1.2275	0.0005004376947013715	1.6285428565258733	up	\N
Zürich	1984-03-01	65.9955	36	{"rent": 2.0}	2.6590982517368267	1.2352	0.0014544064636212765	1.5846388393631605	up	\N
Zürich	1984-04-01	66.6017	41	{"rent": 2.0}	1.7107492614279072	1.2426159981939875	0.01743679852722257	1.063430146598382	up	\N
Zürich	1984-05-01	68.2445	42	{"rent": 2.0}	2.4101021595526073	1.2498	0.002976173147907902	1.8377572006919414	up	\N
Zürich	1984-06-01	70.6497	43	{"rent": 2.0}	2.950857005630729	1.2561178548567244	0.0006819708446189896	2.399615162863701	up	\N
Zürich	1984-07-01	72.0337	44	{"rent": 2.0}	2.5230566722196883	1.2622478564281154	0.0022759960448902722	2.067492284152819	up	\N
Zürich	1984-08-01	75.0543	45	{"rent": 2.0}	3.480266516639506	1.2682	0.0001226791101891819	3.0247075699882076	up	\N
Zürich	1984-09-01	78.6656	46	{"rent": 2.0}	3.8136459191892182	1.2726017798826201	4.18544818261245e-05	3.3645266484999006	up	\N
\.
COPY public.outbox (receiver, series, seq, queued_at, due_at, attempts, error) FROM stdin;
desk	Zürich	1	1797871420.748869	1797871420.748869	0	\N
\.
COPY public.positions (source, owner, "position", fingerprint, stored, revised, duplicate, rejected, notice) FROM stdin;
kafka:prices:0	66536f1c0d354b3a99782e4b2f7b8284	60		57	1	1	1	\N
\.
COPY public.receivers (name) FROM stdin;
\.
COPY public.rejected (id, reason, detail, payload, source, received_at, "position") FROM stdin;
1	malformed	Invalid JSON: expected ident at line 1 column 2	not json	kafka:prices:0	1797871420.7336407	59
\.
COPY public.revisions (id, series, "time", new_value, received_at, old_value, old_inputs) FROM stdin;
1	Zürich	1980-11-01	54.7203	1797871420.7295542	\N	\N
2	Zürich	1980-06-01	54.9174	1797871420.7295542	54.9074	{"rent": 2.0}
\.
COPY public.series (name, version, source, settings, state, observations, gaps, alerts, "time", value, received_at, bsadf, threshold, p_value, direction, started, measure, estimate) FROM stdin;
Zürich	1	kafka:prices:0	{"frequency":"monthly","min_window":36,"max_window":null,"control_window":24,"confirm":1,"release":3,"lags":1,"lag_rule":"fixed","statistic":"bsadf","alpha":0.05,"fleet":1,"thresholds":"fwer","transform":"log","divide_by":"rent","fundamentals":[]}	{"tracker": {"open": {"direction": "up", "start": 724215, "peak": 724520, "peak_bsadf": 3.8136459191892182, "end": null, "peak_window": 46}, "streak": 0, "lapse": 0, "lapsed_at": 0}, "fit": ""}	57	0	1	1984-09-01	78.6656	1797871420.7336695	3.8136459191892182	1.2726017798826201	4.18544818261245e-05	up	1983-11-01	\N	\N
\.
SELECT pg_catalog.setval('public.rejected_id_seq', 1, true);
SELECT pg_catalog.setval('public.revisions_id_seq', 2, true);
ALTER TABLE ONLY public.alerts
    ADD CONSTRAINT alerts_pkey PRIMARY KEY (series, seq);
ALTER TABLE ONLY public.bubblewatch_version
    ADD CONSTRAINT bubblewatch_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.held
    ADD CONSTRAINT held_pkey PRIMARY KEY (series);
ALTER TABLE ONLY public.history
    ADD CONSTRAINT history_pkey PRIMARY KEY (series, "time");
ALTER TABLE ONLY public.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY (receiver, series, seq);
ALTER TABLE ONLY public.positions
    ADD CONSTRAINT positions_pkey PRIMARY KEY (source);
ALTER TABLE ONLY public.receivers
    ADD CONSTRAINT receivers_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.rejected
    ADD CONSTRAINT rejected_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.revisions
    ADD CONSTRAINT revisions_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.series
    ADD CONSTRAINT series_pkey PRIMARY KEY (name);
CREATE UNIQUE INDEX alerts_by_id ON public.alerts USING btree (id);
CREATE INDEX alerts_by_time ON public.alerts USING btree ("time");
CREATE INDEX outbox_by_due ON public.outbox USING btree (receiver, due_at);
CREATE INDEX rejected_by_source ON public.rejected USING btree (source);
CREATE INDEX revisions_by_series ON public.revisions USING btree (series);
