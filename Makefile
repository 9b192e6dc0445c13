# Each target first sets up what it needs, in .venv. See docs/install.md.

SHELL := /bin/bash
# ROS traffic stays on this machine; each program then picks a domain of its own.
RUN := source .venv/setup.bash && ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
DRIVER_MESSAGES := .venv/ros/navtech_test_msgs/built

.PHONY: setup demo lint test test-full benchmark

setup: .venv/setup.bash
	@tools/link_package.sh

demo: setup
	@$(RUN) python -m tools.demo

lint: setup
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

test: lint $(DRIVER_MESSAGES)
	$(RUN) python -m pytest -m "not slow"

test-full: lint $(DRIVER_MESSAGES)
	$(RUN) python -m pytest

benchmark: setup $(DRIVER_MESSAGES)
	$(RUN) python -m tools.benchmark

.venv/setup.bash: setup.py tools/setup.sh $(wildcard tools/requirements*)
	@tools/setup.sh

$(DRIVER_MESSAGES): radar_odometry/io/navtech/driver_types.py | setup
	@$(RUN) python -m tools.build_messages navtech_test_msgs
	@touch $@
