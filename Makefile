BIN := .venv/bin

.PHONY: setup demo test quick lint generate test-install

setup:
	@./setup.sh

demo:
	@./setup.sh --lean
	$(BIN)/rheodg run blood-step --output results/blood-step --overwrite
	@echo "The picture is $(CURDIR)/results/blood-step/report.png"

test: setup
	$(BIN)/pytest -n 2

# What needs few kernels, so it is quick with an empty cache too.
quick: setup
	$(BIN)/pytest -n 2 @tests/quick.txt

# mypy and import-linter do not follow the package's mapping of folders, so they get a tree of links.
lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf build/linked/rheodg && mkdir -p build/linked/rheodg
	@cd build/linked/rheodg && ln -s ../../../rheodg/* $(addprefix ../../../,codegen examples runtime templates) .
	cd build/linked && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache --no-logo
	cd build/linked && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p rheodg

generate: setup
	$(BIN)/python -m rheodg.codegen.inspection.reading_set generated

test-install: setup
	tests/install.sh
