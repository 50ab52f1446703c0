BIN := .venv/bin
KERNEL_SET := --dim 3 --degree 3 --law carreau --cpu x86-64-v4

.PHONY: setup demo test lint generate test-install

setup:
	@./setup.sh

demo:
	@./setup.sh --lean
	$(BIN)/rheodg run blood-step --output results/blood-step --overwrite
	@echo "The picture is $(CURDIR)/results/blood-step/report.png"

test: setup
	$(BIN)/pytest -n 2

# mypy does not follow the package's mapping of folders, so it gets a tree of links.
lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf build/mypy/rheodg && mkdir -p build/mypy/rheodg
	@cd build/mypy/rheodg && ln -s ../../../rheodg/* $(addprefix ../../../,codegen examples runtime templates) .
	cd build/mypy && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p rheodg

generate: setup
	$(BIN)/rheodg generate $(KERNEL_SET) --target c --output generated/c
	$(BIN)/rheodg generate $(KERNEL_SET) --target opencl --output generated/opencl

test-install: setup
	tests/install.sh
