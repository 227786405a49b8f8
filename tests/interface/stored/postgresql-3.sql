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
    doubling_time double precision,
    number bigint,
    severity text,
    escalated date,
    rise double precision,
    robust_p_value double precision,
    rise_since date,
    incident text,
    robust_p_time date,
    against_state text,
    residual_state text,
    robust_p_latest double precision,
    against text,
    track_record text,
    label text
);
CREATE TABLE public.bubblewatch_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.counters (
    name text NOT NULL,
    value bigint NOT NULL
);
CREATE TABLE public.first_readings (
    series text NOT NULL,
    "time" date NOT NULL,
    value double precision NOT NULL,
    bsadf double precision NOT NULL,
    threshold double precision
);
CREATE TABLE public.held (
    series text NOT NULL,
    seq integer NOT NULL,
    since double precision DEFAULT '0'::double precision NOT NULL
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
    estimate double precision,
    sent bigint
);
CREATE TABLE public.leases (
    source text NOT NULL,
    owner text NOT NULL,
    until double precision NOT NULL
);
CREATE TABLE public.mutes (
    id bigint NOT NULL,
    until text NOT NULL,
    ends_at double precision NOT NULL,
    author text NOT NULL,
    note text NOT NULL,
    made_at double precision NOT NULL,
    series text,
    group_name text,
    ended_by text,
    ended_note text
);
CREATE SEQUENCE public.mutes_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.mutes_id_seq OWNED BY public.mutes.id;
CREATE TABLE public.notices (
    number bigint NOT NULL,
    id text NOT NULL,
    series text NOT NULL,
    kind text NOT NULL,
    message text NOT NULL,
    "time" date NOT NULL,
    since date NOT NULL,
    value double precision NOT NULL,
    raised_at double precision NOT NULL,
    change double precision,
    track_record text,
    withdraws text
);
CREATE SEQUENCE public.notices_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.notices_number_seq OWNED BY public.notices.number;
CREATE VIEW public.observations AS
 SELECT history.series,
    history."time",
    history.value,
    history.inputs
   FROM public.history;
CREATE TABLE public.outbox (
    receiver text NOT NULL,
    number bigint NOT NULL,
    series text NOT NULL,
    queued_at double precision NOT NULL,
    due_at double precision NOT NULL,
    attempts integer NOT NULL,
    error text,
    parked_at double precision,
    incident text,
    event text
);
CREATE TABLE public.past_episodes (
    series text NOT NULL,
    "time" date NOT NULL,
    direction text NOT NULL,
    started date NOT NULL,
    peak date NOT NULL,
    ended date NOT NULL,
    escalated date,
    rise double precision,
    robust_p_value double precision,
    root_ls double precision,
    root double precision,
    root_low double precision,
    root_high double precision,
    doubling_time double precision,
    robust_p_time date,
    against_state text,
    residual_state text
);
CREATE TABLE public.pending (
    series text NOT NULL,
    "time" date NOT NULL,
    value double precision NOT NULL,
    sent bigint NOT NULL,
    open integer NOT NULL,
    received_at double precision NOT NULL,
    inputs text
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
    notice text,
    tombstones bigint DEFAULT '0'::bigint NOT NULL,
    filtered bigint DEFAULT '0'::bigint NOT NULL
);
CREATE TABLE public.queued (
    number bigint NOT NULL,
    receiver text NOT NULL,
    series text NOT NULL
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
    name text NOT NULL,
    events text DEFAULT 'onset,end'::text NOT NULL,
    routes text DEFAULT '{}'::text NOT NULL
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
CREATE TABLE public.remarks (
    id bigint NOT NULL,
    kind text NOT NULL,
    series text NOT NULL,
    seq integer NOT NULL,
    author text NOT NULL,
    note text NOT NULL,
    made_at double precision NOT NULL,
    severity text
);
CREATE SEQUENCE public.remarks_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.remarks_id_seq OWNED BY public.remarks.id;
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
    estimate double precision,
    severity text,
    escalated date,
    rise double precision,
    robust_p_value double precision,
    group_name text,
    trigger_price double precision,
    appraised integer DEFAULT 0 NOT NULL,
    holiday_days integer DEFAULT 0 NOT NULL,
    run_up double precision
);
CREATE TABLE public.stages (
    name text NOT NULL,
    source text NOT NULL,
    frequency text NOT NULL,
    providers text NOT NULL,
    version bigint NOT NULL,
    waiting integer NOT NULL,
    "time" date,
    value double precision,
    bsadf double precision,
    threshold double precision
);
CREATE TABLE public.withheld (
    series text NOT NULL,
    number bigint NOT NULL,
    kind text NOT NULL
);
ALTER TABLE ONLY public.mutes ALTER COLUMN id SET DEFAULT nextval('public.mutes_id_seq'::regclass);
ALTER TABLE ONLY public.notices ALTER COLUMN number SET DEFAULT nextval('public.notices_number_seq'::regclass);
ALTER TABLE ONLY public.rejected ALTER COLUMN id SET DEFAULT nextval('public.rejected_id_seq'::regclass);
ALTER TABLE ONLY public.remarks ALTER COLUMN id SET DEFAULT nextval('public.remarks_id_seq'::regclass);
ALTER TABLE ONLY public.revisions ALTER COLUMN id SET DEFAULT nextval('public.revisions_id_seq'::regclass);
COPY public.alerts (id, series, seq, kind, direction, "time", started, peak, cause, statistic, value, message, raised_at, ended, bsadf, threshold, p_value, measure, estimate, root_ls, root, root_low, root_high, doubling_time, number, severity, escalated, rise, robust_p_value, rise_since, incident, robust_p_time, against_state, residual_state, robust_p_latest, against, track_record, label) FROM stdin;
88d47afaab51414e6083e87668c3d77c	Zürich	1	onset	up	1983-12-01	1983-12-01	1983-12-01	reading	bsadf	58.3542	Zürich has been in an explosive rise since 1983-12-01, and is graded watch. It has risen by 10% since 1981-12-01. The reading for 1983-12-01: BSADF 1.59 against a threshold of 1.21. The stricter robust check does not confirm it: its own trend and volatility can explain the move (robust p = 0.23).	1798124332.3897722	\N	1.5923792505249115	1.2078	0.021470077364128187	\N	\N	1.1149799376885285	1.128335300232635	\N	\N	5.7406649565004235	1	watch	\N	0.09847748989134608	0.23050830155937346	1981-12-01	\N	1983-12-01	\N	\N	0.23050830155937346	\N	\N	\N
\.
COPY public.bubblewatch_version (version_num) FROM stdin;
0003
\.
COPY public.counters (name, value) FROM stdin;
acts	0
events	2
\.
COPY public.first_readings (series, "time", value, bsadf, threshold) FROM stdin;
Zürich	1982-12-01	52.5036	-1.2895704441732145	1.2078
Zürich	1983-01-01	52.1615	-1.1604613192019364	1.2078
Zürich	1983-02-01	52.0939	-1.1851412525025482	1.2078
Zürich	1983-03-01	52.5039	-1.3704464523120523	1.2078
Zürich	1983-04-01	53.2939	-1.575637402797489	1.2078
Zürich	1983-05-01	52.6271	-1.4250183653989774	1.2078
Zürich	1983-06-01	53.5904	-1.4778113078956356	1.2078
Zürich	1983-07-01	54.5043	-1.4712850837063618	1.2078
Zürich	1983-08-01	55.1502	-1.3647395426446662	1.2078
Zürich	1983-09-01	55.5491	-1.2581521586879045	1.2078
Zürich	1983-10-01	55.6663	-1.17616056956571	1.2078
Zürich	1983-11-01	56.8257	0.7221836165857185	1.2078
Zürich	1983-12-01	58.3542	1.5923792505249115	1.2078
Zürich	1984-01-01	59.8911	2.2668749987158607	1.219
Zürich	1984-02-01	61.2434	2.5456606704927567	1.2275
Zürich	1984-03-01	62.1147	2.1734891971005434	1.2352
Zürich	1984-04-01	62.1181	1.0901407320311653	1.2426159981939875
Zürich	1984-05-01	62.9883	1.6108575993685308	1.2498
Zürich	1984-06-01	64.4291	2.103066648979986	1.2561178548567244
Zürich	1984-07-01	64.7892	1.6390250142223335	1.2622478564281154
Zürich	1984-08-01	66.4412	2.4130802595566383	1.2682
Zürich	1984-09-01	68.3764	2.7709277248687463	1.2726017798826201
Zürich	1984-10-01	70.8143	3.1978651243541525	1.2768817454594776
Zürich	1984-11-01	72.2768	2.9757879719557097	1.2810459447388578
Zürich	1984-12-01	74.5159	3.435035203814144	1.2851
Zürich	1985-01-01	77.4276	3.8555356545542567	1.2888831908246163
Zürich	1985-02-01	80.3784	4.019067506500185	1.292570557774146
Zürich	1985-03-01	86.5397	4.810119362591521	1.2961664683966327
Zürich	1985-04-01	91.8888	4.863553414863056	1.2996750073683987
Zürich	1985-05-01	99.3395	5.2926730978111625	1.3031
Zürich	1985-06-01	107.9678	5.426859583391615	1.3057862090638748
Zürich	1985-07-01	121.0767	5.645144527825772	1.3084109119051182
Zürich	1985-08-01	137.4415	5.582903343857704	1.3109766509125262
Zürich	1985-09-01	157.6122	5.638576419781802	1.3134858187842768
Zürich	1985-10-01	179.1636	5.297726004403603	1.3159406698594254
\.
COPY public.held (series, seq, since) FROM stdin;
\.
COPY public.history (series, "time", value, window_length, inputs, bsadf, threshold, p_value, adf, direction, estimate, sent) FROM stdin;
Zürich	1980-01-01	54.6668	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-02-01	54.5947	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-03-01	54.9454	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-04-01	55	0	\N	\N	\N	\N	\N	\N	\N	1798124332366525696
Zürich	1980-05-01	54.7092	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-06-01	54.9074	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-07-01	55.6281	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-08-01	56.1575	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-09-01	55.7636	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-10-01	55.0624	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-11-01	54.7203	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1980-12-01	54.7429	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-01-01	53.4848	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-02-01	53.3679	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-03-01	52.7072	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-04-01	52.3226	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-05-01	52.0386	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-06-01	51.8743	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-07-01	52.0882	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-08-01	52.6341	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-09-01	52.5665	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-10-01	53.2897	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-11-01	52.9364	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1981-12-01	53.1228	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-01-01	53.605	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-02-01	53.6554	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-03-01	53.2579	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-04-01	52.7693	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-05-01	52.5283	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-06-01	52.6441	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-07-01	52.1153	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-08-01	52.0064	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-09-01	51.9236	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-10-01	52.2052	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-11-01	52.3174	0	\N	\N	\N	\N	\N	\N	\N	\N
Zürich	1982-12-01	52.5036	36	\N	-1.2897550151706663	1.2078	0.878122928097267	-1.2897550151706663	\N	\N	\N
Zürich	1983-01-01	52.1615	37	\N	-1.16059576370528	1.2078	0.8374654606104637	-1.16059576370528	\N	\N	\N
Zürich	1983-02-01	52.0939	38	\N	-1.1852970796523534	1.2078	0.8450927503555077	-1.1852970796523534	\N	\N	\N
Zürich	1983-03-01	52.5039	39	\N	-1.3706363821471146	1.2078	0.9026174838924422	-1.3706363821471146	\N	\N	\N
Zürich	1983-04-01	53.2939	40	\N	-1.5758320007205748	1.2078	0.9423408197171019	-1.5758320007205748	\N	\N	\N
Zürich	1983-05-01	52.6271	41	\N	-1.4251501039207009	1.2078	0.9130043537146963	-1.4251501039207009	\N	\N	\N
Zürich	1983-06-01	53.5904	42	\N	-1.4779173549969222	1.2078	0.9231722869211906	-1.4779173549969222	\N	\N	\N
Zürich	1983-07-01	54.5043	43	\N	-1.471364606646701	1.2078	0.9219034791741367	-1.471364606646701	\N	\N	\N
Zürich	1983-08-01	55.1502	44	\N	-1.364806644058734	1.2078	0.9015137222340718	-1.364806644058734	\N	\N	\N
Zürich	1983-09-01	55.5491	45	\N	-1.2582163560933455	1.2078	0.8680164390609849	-1.2582163560933455	\N	\N	\N
Zürich	1983-10-01	55.6663	37	\N	-1.17616056956571	1.2078	0.8422635106203771	-1.2326219755311474	\N	\N	\N
Zürich	1983-11-01	56.8257	36	\N	0.7221836165857185	1.2078	0.1256361794432607	-0.5889363524120947	\N	\N	\N
Zürich	1983-12-01	58.3542	37	\N	1.5923792505249115	1.2078	0.021470077364128187	0.015160393842945997	up	\N	\N
Zürich	1984-01-01	59.8911	36	\N	2.2668749987158607	1.219	0.003963437732686973	0.5108019267528702	up	\N	\N
Zürich	1984-02-01	61.2434	36	\N	2.5456606704927567	1.2275	0.001987704939466674	0.8439077187132374	up	\N	\N
Zürich	1984-03-01	62.1147	36	\N	2.1734891971005434	1.2352	0.005235062215118568	0.8535490282398506	up	\N	\N
Zürich	1984-04-01	62.1181	37	\N	1.0901407320311653	1.2426159981939875	0.06780920905815757	0.3360739762055833	\N	\N	\N
Zürich	1984-05-01	62.9883	42	\N	1.6108575993685308	1.2498	0.022589644513929957	0.9484688566556647	up	\N	\N
Zürich	1984-06-01	64.4291	36	\N	2.103066648979986	1.2561178548567244	0.006608279214216229	1.4666278532192683	up	\N	\N
Zürich	1984-07-01	64.7892	37	\N	1.6390250142223335	1.2622478564281154	0.021601614498348975	1.10200649360849	up	\N	\N
Zürich	1984-08-01	66.4412	45	\N	2.4130802595566383	1.2682	0.0030685633614489414	1.9217298656162862	up	\N	\N
Zürich	1984-09-01	68.3764	46	\N	2.7709277248687463	1.2726017798826201	0.0011843348102498366	2.2929507048264077	up	\N	\N
Zürich	1984-10-01	70.8143	47	\N	3.1978651243541525	1.2768817454594776	0.00033971493653543625	2.731181229650505	up	\N	\N
Zürich	1984-11-01	72.2768	48	\N	2.9757879719557097	1.2810459447388578	0.0006744425831927928	2.546532682537036	up	\N	\N
Zürich	1984-12-01	74.5159	49	\N	3.435035203814144	1.2851	0.00014734400522024767	3.0260319261065405	up	\N	\N
Zürich	1985-01-01	77.4276	50	\N	3.8555356545542567	1.2888831908246163	3.7232928601568685e-05	3.4493483802635967	up	\N	\N
Zürich	1985-02-01	80.3784	51	\N	4.019067506500185	1.292570557774146	2.2672773164058854e-05	3.614073988901459	up	\N	\N
Zürich	1985-03-01	86.5397	52	\N	4.810119362591521	1.2961664683966327	1.9576763164081187e-06	4.519464010219062	up	\N	\N
Zürich	1985-04-01	91.8888	53	\N	4.863553414863056	1.2996750073683987	1.6897918041960045e-06	4.549988091591546	up	\N	\N
Zürich	1985-05-01	99.3395	54	\N	5.2926730978111625	1.3031	4.5447438072124625e-07	5.003717394139191	up	\N	\N
Zürich	1985-06-01	107.9678	55	\N	5.426859583391615	1.3057862090638748	2.98244546218186e-07	5.142203005698823	up	\N	\N
Zürich	1985-07-01	121.0767	56	\N	5.645144527825772	1.3084109119051182	1.50527924932504e-07	5.464049553258923	up	\N	\N
Zürich	1985-08-01	137.4415	57	\N	5.582903343857704	1.3109766509125262	1.8176782674600658e-07	5.451624109444172	up	\N	\N
Zürich	1985-09-01	157.6122	58	\N	5.638576419781802	1.3134858187842768	1.5204169365842704e-07	5.504582394683653	up	\N	\N
Zürich	1985-10-01	179.1636	59	\N	5.297726004403603	1.3159406698594254	4.383978484246041e-07	5.160753123414257	up	\N	\N
\.
COPY public.leases (source, owner, until) FROM stdin;
\.
COPY public.mutes (id, until, ends_at, author, note, made_at, series, group_name, ended_by, ended_note) FROM stdin;
\.
COPY public.notices (number, id, series, kind, message, "time", since, value, raised_at, change, track_record, withdraws) FROM stdin;
2	f4483d3348391f4a203e07463dc8c749	Zürich	escalation	Warning: Zürich is in an explosive rise, and on 1985-06-01 was up 101% since 1983-06-01. Its own trend and volatility do not explain the move (robust p = 0.01).	1985-06-01	1983-06-01	107.9678	1798124332.3897722	1.0146854660536215	\N	\N
\.
COPY public.outbox (receiver, number, series, queued_at, due_at, attempts, error, parked_at, incident, event) FROM stdin;
hook	1	Zürich	1798124332.3968558	1798124332.3968558	0	\N	\N	\N	\N
hook	2	Zürich	1798124332.3968558	1798124332.3968558	0	\N	\N	\N	\N
\.
COPY public.past_episodes (series, "time", direction, started, peak, ended, escalated, rise, robust_p_value, root_ls, root, root_low, root_high, doubling_time, robust_p_time, against_state, residual_state) FROM stdin;
\.
COPY public.pending (series, "time", value, sent, open, received_at, inputs) FROM stdin;
trades	2024-03-01	6	1709287200000000000	0	1798124332.3665257	\N
trades	2024-03-02	7	1709373600000000000	1	1798124332.3665257	\N
\.
COPY public.positions (source, owner, "position", fingerprint, stored, revised, duplicate, rejected, notice, tombstones, filtered) FROM stdin;
kafka:prices:0	ee4fdda4038c46cf8d05addcd0f58dc3	74		72	1	0	1	\N	0	0
\.
COPY public.queued (number, receiver, series) FROM stdin;
1	hook	Zürich
2	hook	Zürich
\.
COPY public.receivers (name, events, routes) FROM stdin;
\.
COPY public.rejected (id, reason, detail, payload, source, received_at, "position") FROM stdin;
1	malformed	Invalid JSON: EOF while parsing an object at line 1 column 1	{	kafka:prices:0	1798124332.3713596	71
\.
COPY public.remarks (id, kind, series, seq, author, note, made_at, severity) FROM stdin;
\.
COPY public.revisions (id, series, "time", new_value, received_at, old_value, old_inputs) FROM stdin;
1	Zürich	1980-04-01	55	1798124332.3665257	55.0031	\N
\.
COPY public.series (name, version, source, settings, state, observations, gaps, alerts, "time", value, received_at, bsadf, threshold, p_value, direction, started, measure, estimate, severity, escalated, rise, robust_p_value, group_name, trigger_price, appraised, holiday_days, run_up) FROM stdin;
Zürich	3054285497016281646	kafka:prices:0	{"frequency":"monthly","min_window":36,"max_window":null,"control_window":24,"confirm":1,"release":3,"lags":1,"lag_rule":"fixed","statistic":"bsadf","alpha":0.05,"fleet":1,"thresholds":"fwer","transform":"log","divide_by":null,"fundamentals":[],"jumps":"warn","large_rise":1.0,"rise_years":2.0,"robust_check":true,"alerts":true,"ticks":false,"zone":"UTC","close":"24:00","grace_seconds":60.0,"join":{},"join_delay_days":0,"group":null,"asset":null,"seasonal":false,"splits":null,"calendar":null,"label":null,"unit":null,"credit":null,"track_record":null,"against":null,"alert_on":"residual","fitted_until":null,"ivx_ar":0,"var_rate":null,"var_lags":2}	{"tracker": {"open": {"direction": "up", "start": 724245, "peak": 724823, "peak_bsadf": 5.645144527825772, "end": null, "peak_window": 56, "escalated": 724793, "rise": 2.2185289843226514, "rise_since": 724184, "robust_p_value": 0.001362033333207604, "high": 724915, "turned": false, "revised_start": null, "robust_p_time": 724885, "robust_p_latest": 0.0015276595108579985, "record_rise": null, "against_state": null, "residual_state": null}, "streak": 0, "lapse": 0, "lapsed_at": 724367}, "fit": ""}	70	0	1	1985-10-01	179.1636	1798124332.3714297	5.297726004403603	1.3159406698594254	4.383978484246041e-07	up	1983-12-01	\N	\N	warning	1985-06-01	2.2185289843226514	0.001362033333207604	\N	187.09630551312117	1	0	2.2185289843226514
\.
COPY public.stages (name, source, frequency, providers, version, waiting, "time", value, bsadf, threshold) FROM stdin;
trades	kafka:prices:0	daily	[0, [('cpi', None)]]	1316756864777498066	1	2024-03-02	7	\N	\N
\.
COPY public.withheld (series, number, kind) FROM stdin;
\.
SELECT pg_catalog.setval('public.mutes_id_seq', 1, false);
SELECT pg_catalog.setval('public.notices_number_seq', 1, false);
SELECT pg_catalog.setval('public.rejected_id_seq', 1, true);
SELECT pg_catalog.setval('public.remarks_id_seq', 1, false);
SELECT pg_catalog.setval('public.revisions_id_seq', 1, true);
ALTER TABLE ONLY public.alerts
    ADD CONSTRAINT alerts_pkey PRIMARY KEY (series, seq);
ALTER TABLE ONLY public.bubblewatch_version
    ADD CONSTRAINT bubblewatch_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.counters
    ADD CONSTRAINT counters_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.first_readings
    ADD CONSTRAINT first_readings_pkey PRIMARY KEY (series, "time");
ALTER TABLE ONLY public.held
    ADD CONSTRAINT held_pkey PRIMARY KEY (series);
ALTER TABLE ONLY public.history
    ADD CONSTRAINT history_pkey PRIMARY KEY (series, "time");
ALTER TABLE ONLY public.leases
    ADD CONSTRAINT leases_pkey PRIMARY KEY (source);
ALTER TABLE ONLY public.mutes
    ADD CONSTRAINT mutes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.notices
    ADD CONSTRAINT notices_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY (receiver, number);
ALTER TABLE ONLY public.past_episodes
    ADD CONSTRAINT past_episodes_pkey PRIMARY KEY (series, "time");
ALTER TABLE ONLY public.pending
    ADD CONSTRAINT pending_pkey PRIMARY KEY (series, "time");
ALTER TABLE ONLY public.positions
    ADD CONSTRAINT positions_pkey PRIMARY KEY (source);
ALTER TABLE ONLY public.queued
    ADD CONSTRAINT queued_pkey PRIMARY KEY (number, receiver);
ALTER TABLE ONLY public.receivers
    ADD CONSTRAINT receivers_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.rejected
    ADD CONSTRAINT rejected_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.remarks
    ADD CONSTRAINT remarks_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.revisions
    ADD CONSTRAINT revisions_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.series
    ADD CONSTRAINT series_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.stages
    ADD CONSTRAINT stages_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.withheld
    ADD CONSTRAINT withheld_pkey PRIMARY KEY (series, number);
CREATE UNIQUE INDEX alerts_by_id ON public.alerts USING btree (id);
CREATE UNIQUE INDEX alerts_by_number ON public.alerts USING btree (number);
CREATE INDEX alerts_by_time ON public.alerts USING btree ("time");
CREATE INDEX mutes_by_end ON public.mutes USING btree (ends_at);
CREATE UNIQUE INDEX notices_by_id ON public.notices USING btree (id);
CREATE INDEX notices_by_series ON public.notices USING btree (series, "time");
CREATE INDEX notices_by_time ON public.notices USING btree ("time");
CREATE INDEX outbox_by_due ON public.outbox USING btree (receiver, due_at);
CREATE INDEX outbox_by_series ON public.outbox USING btree (receiver, series, number);
CREATE INDEX queued_by_series ON public.queued USING btree (series);
CREATE INDEX rejected_by_source ON public.rejected USING btree (source);
CREATE INDEX remarks_by_series ON public.remarks USING btree (series);
CREATE INDEX revisions_by_series ON public.revisions USING btree (series);
