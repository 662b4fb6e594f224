# Every target installs what it needs into $(VENV). `make test VENV=/some/venv` uses another environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CORE := $(shell find runtime/edgecell_runtime -name '*.[ch]')
COMPONENT := firmware_export/edgecell_export/writing/esphome_component
C_FILES := $(CORE) $(wildcard hil/edgecell_hil/firmware/*.[ch] $(COMPONENT)/*.h $(COMPONENT)/*.cpp tests/esphome_host/*.h)
ESPHOME_VERSION := 2026.10.0
ESPHOME_VENV := build/esphome-$(ESPHOME_VERSION)
AIOBMSBLE_VERSION := 0.31.0
BLUETOOTH_VENV := build/aiobmsble-$(AIOBMSBLE_VERSION)
UV_VERSION := 0.13.15
CROSS_TOOLS := ziglang==0.17.1 lief==1.0.0

# $(call later_venv,FOLDER,PACKAGES) makes a venv of Python 3.12 or later. If there is none, it ends the recipe as skipped.
define later_venv
if [ ! -f $(1)/.installed ]; then \
	found=; for python in $(PYTHON) python3.12 python3.13 python3.14 python3.15 \
			"$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/*/bin/python3; do \
		"$$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null \
			&& found=$$python && break; \
	done; \
	[ -n "$$found" ] || { echo "skipped: $@ needs Python 3.12 or later with venv, and neither PATH nor pyenv has one"; exit 0; }; \
	"$$found" -m venv --clear $(1) \
		&& $(1)/bin/python -m pip install --quiet --disable-pip-version-check $(2) \
		&& touch $(1)/.installed || exit 1; \
fi
endef

.PHONY: demo test long pages esphome bluetooth installs floors cross bench lint format install constraints

demo: install
	"$(BIN)/edgecell" demo

# Tests start many interpreters, and each would compile the packages again if none kept its bytecode.
PYTEST := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest -n auto --dist worksteal
test: install
	$(PYTEST) -m "not long"

# The guards on the benchmarks' figures. Those on measured cells skip without the data.
long: install
	$(PYTEST) -m long

# Run the commands of the start pages, the demo among them. The Pi's page gets an empty environment.
pages: install
	PATH="$(abspath $(BIN)):$$PATH" "$(BIN)/python" .ci/start_pages.py

# Build the ESPHome component for the host platform, and run it. ESPHome needs a later Python, so it has its own venv.
esphome: install
	@$(call later_venv,$(ESPHOME_VENV),esphome==$(ESPHOME_VERSION)); \
	ESPHOME="$(abspath $(ESPHOME_VENV))/bin/esphome" OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		"$(BIN)/python" -m pytest tests/esphome_host/check_component.py

# aiobmsble's drivers, the service and `setup`, against a fake radio. It needs a later Python too, and no C core.
bluetooth:
	@$(call later_venv,$(BLUETOOTH_VENV),aiobmsble==$(AIOBMSBLE_VERSION) numpy pyserial pytest); \
	PYTHONPATH=runtime:hil:tests/bluetooth OPENBLAS_NUM_THREADS=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 \
		$(BLUETOOTH_VENV)/bin/python -m pytest --confcutdir tests/bluetooth tests/bluetooth/check_*.py

# Install, upgrade and uninstall both distributions in clean environments.
installs: install
	"$(BIN)/python" -m pytest tests/installing/check_installs.py

# The demo and the reader of workbooks at the lowest declared versions, beside NumPy 1 and then NumPy 2.
FLOORS := build/floors
floors: install
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check uv==$(UV_VERSION)
	@set -ex; for numpy in 'numpy<2' 'numpy>=2'; do \
		"$(BIN)/python" -m venv --clear --without-pip $(FLOORS); \
		EDGECELL_REQUIRE_CORE=1 "$(BIN)/uv" pip install --python $(FLOORS) --resolution lowest-direct --only-binary :all: \
			--no-binary edgecell --reinstall-package edgecell --requirement pyproject.toml "$$numpy" . 'pytest>=8' 'hypothesis>=6.100'; \
		$(FLOORS)/bin/edgecell demo --out $(FLOORS)/demo; \
		$(FLOORS)/bin/python -m pytest -q tests/installing/check_floors.py tests/trainer/reading/formats/excel/test_workbooks.py; \
	done

# Build the core for Windows, macOS and the Pi, and run an export under Wine and QEMU: apt-get install wine64 qemu-user
cross: install
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check $(CROSS_TOOLS)
	"$(BIN)/python" .ci/cross.py

# Every figure in docs/benchmarks.md. It needs the measured data and the tools that .ci/run installs.
BENCHMARKS := soc in_service without_a_lab field proving datasheet verdicts other_cells sensorless gauge reportings outages diagnosis cost \
	$(addprefix speed.,ann_instructions estimation control maps circuit scaling long_logs reading service diagnosing) \
	$(addprefix accuracy.,maps voltage tremblay load flow missing_sign)
bench: install
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[bench]"
	@failed=; for name in $(BENCHMARKS); do \
		echo "## $$name"; PYTHONPATH=benchmarks "$(BIN)/python" -m $$name || failed="$$failed $$name"; \
	done; [ -z "$$failed" ] || { echo "failed:$$failed"; exit 1; }

lint: install
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	@"$(BIN)/clang-format" --dry-run --Werror $(C_FILES)
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"
	"$(BIN)/python" .ci/core_order.py

format: install
	"$(BIN)/ruff" check --select I --fix
	"$(BIN)/ruff" format
	@"$(BIN)/clang-format" -i $(C_FILES)

install: $(VENV)/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("edgecell needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv "$(VENV)" || { rm -f "$@"; exit 1; }

# An editable install also builds the integer core, so a change to its C repeats it.
$(VENV)/.installed: pyproject.toml constraints.txt runtime/setup.py $(CORE) runtime/edgecell_runtime/host/exports.def | $(BIN)/python
	EDGECELL_REQUIRE_CORE=1 "$(BIN)/python" -m pip install --quiet --disable-pip-version-check \
		--constraint constraints.txt --editable ".[dev]"
	@# A client for the tests. They use only its decoders, and it asks for an older paho-mqtt than the service.
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-deps mppsolar==0.16.56
	@touch "$@"

# Pin the newest releases that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet ".[dev,bench]"
	{ echo '# The versions that the tests run with. `make constraints` renews them.'; \
		build/pins/bin/python -m pip freeze --all --exclude pip --exclude edgecell; } > constraints.txt
