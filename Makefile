# Every target sets up the virtual environment that it needs.
PYTHON ?= $(firstword $(foreach name,python3 python3.13 python3.12 python3.11,\
	$(shell $(name) -c 'import sys; sys.version_info >= (3, 11) and print("$(name)")' 2>/dev/null)))
BIN := .venv/bin
# The strict editable install is a tree of links, one for each file, so a new file needs a new install.
STATE := $(firstword $(shell (pwd; cat pyproject.toml; \
	find core sinks monitor -type f -not -path '*/__pycache__/*' | LC_ALL=C sort) | cksum))
# Or every process would compile its imports afresh.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(BIN)/python -m pip --disable-pip-version-check
EDITABLE := --config-settings editable_mode=strict -e
pip_setting = $$($(PIP) config list | sed -En "s/^[^=]*\.($(1))='(.*)'/\2/p")

# uv takes a fraction of pip's time, but reads none of its settings. So pip does the work if it has an index of its own,
# or if uv fails. Neither compiles the modules: Python compiles those that it imports.
define install
	@{ [ -z "$(call pip_setting,index-url|no-index)" ] && $(PIP) install uv && \
		UV_CONSTRAINT="$(call pip_setting,constraint)" $(BIN)/uv pip install --python $(BIN)/python \
		--reinstall-package bubblewatch $(EDITABLE) $(1); } || $(PIP) install --no-compile $(EDITABLE) $(1)
	@rm -f .venv/product-* .venv/dev-*; touch $@ .venv/product-$(STATE)
endef

.PHONY: demo test test-all compiled lint dev soak kafka kafka-jars bench validation worth tables docs clean

demo: .venv/product-$(STATE)
	$(BIN)/bubblewatch demo

test: compiled
	@$(MAKE) --no-print-directory kafka-jars || echo "Apache Kafka could not be fetched, so the tests will use Tansu."
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 4 --dist worksteal $(ARGS)

compiled: dev
	PYTHONPATH=tests BUBBLEWATCH_CACHE=build/cache OPENBLAS_NUM_THREADS=1 $(BIN)/python -m support.compiled

# Each test on both databases, and each service in a fresh interpreter.
test-all:
	BUBBLEWATCH_TEST_ALL=1 $(MAKE) test

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict -p bubblewatch
	$(BIN)/lint-imports --no-cache

dev: .venv/dev-$(STATE)

# Apache Kafka, Kafka Connect, Debezium and Apicurio, for the tests. It needs Java 17 and Maven.
kafka-jars: build/kafka/jars
build/kafka/jars: tests/servers/pom.xml
	rm -rf $@ $@.part
	mvn --batch-mode --quiet --file $< dependency:copy-dependencies dependency:unpack \
		-DincludeScope=runtime -DoutputDirectory="$(CURDIR)/$@.part"
	mv $@.part $@

# Only the tests of Kafka.
kafka: dev kafka-jars
	$(BIN)/python -m pytest tests/monitor/sources/kafka tests/monitor/service/test_crashes.py $(ARGS)

# 1,000 faults, and the crash and fuzz tests at full length.
soak: dev kafka-jars
	BUBBLEWATCH_TEST_SOAK=1 $(BIN)/python -m pytest tests/monitor/service/test_soak.py \
		tests/monitor/service/test_crashes.py tests/monitor/sources/kafka/test_hostile.py $(ARGS)

# The manual's reference pages, from the code.
docs: dev
	PYTHONPATH=tests $(BIN)/python -m support.reference

# These three rewrite the figures in docs/.
bench: dev kafka-jars
	PYTHONPATH=tests $(BIN)/python -m benchmarks $(ARGS)

validation: dev
	PYTHONPATH=tests $(BIN)/python -m validation $(ARGS)

worth: dev
	PYTHONPATH=tests $(BIN)/python -m validation signals track-records run-up rivals collapses

THRESHOLDS := $(BIN)/bubblewatch thresholds --folder core/thresholds/tables --seed 0
tables: dev
	for frequency in annual quarterly monthly weekly daily; do \
		$(THRESHOLDS) --frequency $$frequency --paths 200000 && \
		$(THRESHOLDS) --frequency $$frequency --statistic robust --paths 30000 && \
		$(THRESHOLDS) --frequency $$frequency --statistic standardised || exit; \
	done
	$(THRESHOLDS) --frequency daily --statistic forward

clean:
	rm -rf .venv build *.egg-info bubblewatch-demo

$(BIN)/pip:
	$(if $(PYTHON),,$(error bubblewatch needs Python 3.11 or later: pass PYTHON=/path/to/python))
	$(PYTHON) -m venv .venv

.venv/product-$(STATE): | $(BIN)/pip
	$(call install,.)

.venv/dev-$(STATE): | $(BIN)/pip
	$(call install,'.[dev]')
