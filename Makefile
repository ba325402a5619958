PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv/lowest

.PHONY: demo test test-quick bench docs test-lowest test-installed

demo: .venv/.product
	$(BIN)/vaxplan plan austin --out demo/plan
	$(BIN)/vaxplan campaign counts --out demo/campaign

test: .venv/.checks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m compileall -q src
	$(BIN)/pytest -q -n 2

# The models, readers and campaign on small cases, with no browser, report or real data.
test-quick: .venv/.checks
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 tests/model tests/tables tests/solve tests/test_architecture.py \
		tests/sources/test_questions.py tests/campaigns/test_properties.py \
		tests/campaigns/test_brands.py tests/campaigns/test_replanning.py

# The oldest version that pyproject.toml allows of each dependency, with the newest of all else.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install -q uv
	$(LOWEST)/bin/uv pip compile -q -p $(LOWEST) --resolution lowest-direct \
		--extra web --extra cluster pyproject.toml -o $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install -q -p $(LOWEST) -c $(LOWEST)/versions.txt -e ".[web,cluster,dev]"
	$(LOWEST)/bin/python -m pytest -q $(or $(TESTS),-n 2)

# From a wheel and from a git URL of the last commit, outside the checkout, and read-only.
test-installed:
	$(PYTHON) tests/installed.py

# ONLY="solver nation" runs some of the groups. Start-up is timed as installed: with bytecode.
bench: .venv/.checks
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[bench]"
	$(BIN)/python -m compileall -q src
	$(BIN)/python -m benchmarks $(ONLY)

# The two pages that are written from the source.
docs: .venv/.product
	$(BIN)/python docs/write_settings.py > docs/reference/settings.md
	$(BIN)/python docs/write_api.py > docs/reference/api.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[web]"
	touch $@

.venv/.checks: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[web,cluster,dev]"
	touch $@ .venv/.product
