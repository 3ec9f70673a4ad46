# Every target does its own set-up, into .venv: on a sourced ROS 2 if there is one, else on wheels.
PYTHON ?= python3
VENV ?= .venv
WHEELS ?= ros
# Two more than the cores, since a test of real nodes mostly waits.
JOBS ?= $(shell expr $$(nproc) + 2)
BIN := $(VENV)/bin
SHARE := $(VENV)/share/misoid_nodes
INSTALL := $(BIN)/python -m pip install --quiet --no-compile
SOURCED := $(if $(ROS_DISTRO),$(shell $(PYTHON) -c 'import rclpy' 2>/dev/null && echo yes))
PYTEST = $(BIN)/pytest --numprocesses $(JOBS)
# Python compiles what it uses, once, which is quicker than pip compiling everything.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo lint bench test test-unit test-ros test-thorough test-browser test-hosts \
	test-demo test-installs test-oldest
setup: $(VENV)/.messages

demo: setup $(VENV)/.robots
	$(BIN)/misoid demo base

.NOTPARALLEL:
test: setup $(VENV)/.dev
	$(PYTEST) -m 'not thorough' --maxschedchunk 8 $(ARGS)

test-unit: $(VENV)/.dev
	$(PYTEST) test/unit -m 'not thorough' $(ARGS)

test-ros: setup $(VENV)/.dev
	$(PYTEST) test/ros -m 'not thorough' --maxschedchunk 1 $(ARGS)

test-thorough: setup $(VENV)/.dev
	$(PYTEST) -m thorough --maxschedchunk 1 $(ARGS)

# Needs chromium and chromium-driver, as test-demo does.
test-browser: setup $(VENV)/.dev $(VENV)/.browser
	$(BIN)/pytest test/browser $(ARGS)

# Needs ip, and root or unprivileged user namespaces.
test-hosts: setup $(VENV)/.dev
	$(BIN)/pytest test/hosts $(ARGS)

test-demo: setup $(VENV)/.dev $(VENV)/.browser
	$(BIN)/pytest test/demo $(ARGS)

test-installs: $(VENV)/.dev
	$(PYTEST) test/installs --maxschedchunk 1 $(ARGS)

test-oldest: .venv-oldest/.installed
	.venv-oldest/bin/pytest --numprocesses auto test/unit -m 'not thorough' $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: setup $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/.installed: setup.py
	@echo "misoid: installing into $(VENV), which takes a minute or two the first time"
	@sh .ci/preflight $(PYTHON) $(SOURCED)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(if $(SOURCED),--system-site-packages) $(VENV)
	@touch $(VENV)/COLCON_IGNORE
	$(INSTALL) --editable '.$(if $(SOURCED),,[$(WHEELS)])'
	@# An editable install leaves out the data files, by which ros2 finds the package.
	@mkdir -p $(VENV)/share/ament_index/resource_index/packages $(SHARE)/launch
	@cp resource/misoid_nodes $(VENV)/share/ament_index/resource_index/packages
	@ln -sf "$(CURDIR)"/package.xml "$(CURDIR)"/config $(SHARE)
	@ln -sf "$(CURDIR)"/launch/*.launch.py $(SHARE)/launch
	@ln -sfn "$(CURDIR)"/scripts $(VENV)/lib/misoid_nodes
	@touch $@

$(VENV)/.messages: $(wildcard misoid_msgs/*.* misoid_msgs/msg/*) | $(VENV)/.installed
	@echo "misoid: making sure that the messages are built"
	$(BIN)/python -m misoid_nodes.ros.environment $(VENV)
	@touch $@

$(VENV)/.robots: $(VENV)/.installed
	@echo "misoid: installing MuJoCo, for the simulated robots"
	$(INSTALL) --editable '.[robots]'
	@touch $@

$(VENV)/.dev $(VENV)/.bench $(VENV)/.browser: $(VENV)/.%: $(VENV)/.installed
	$(INSTALL) --editable '.[test,$*]'
	@touch $@

# The libraries of Ubuntu 22.04, which Humble runs on. Needs PYTHON=python3.10.
# A current pip, and the last pins, spare a long search for what still goes with those.
.venv-oldest/.installed: setup.py
	$(PYTHON) -m venv .venv-oldest
	@touch .venv-oldest/COLCON_IGNORE
	.venv-oldest/bin/pip install --quiet --upgrade pip
	.venv-oldest/bin/pip install --quiet --no-compile --editable '.[test]' pytest-xdist \
		numpy==1.21.5 scipy==1.8.0 matplotlib==3.5.1 pyparsing==2.4.7 \
		control==0.9.4 mujoco==3.1.6 pandas==2.0.3 pyulog==1.0.1
	@touch $@
