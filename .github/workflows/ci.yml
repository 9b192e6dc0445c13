name: CI

on:
  push:
    branches: [main]
  pull_request:

defaults:
  run:
    shell: bash

env:
  ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST

jobs:
  # Follows docs/install.md for ROS 2 from apt, then runs every check against that installation.
  apt:
    strategy:
      fail-fast: false
      matrix:
        distribution: [humble, jazzy, kilted]
    runs-on: ubuntu-24.04
    container: ros:${{ matrix.distribution }}
    timeout-minutes: 45
    env:
      RADAR_ODOMETRY_REQUIRE: rclpy,navtech_test_msgs,pyboreas,launch_ros,launch_testing
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/radar_odometry

      - name: Install the ROS dependencies
        run: |
          apt-get update
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install --from-paths src --ignore-src --rosdistro "$ROS_DISTRO" -y

      - name: Set up the virtual environment and build with its Python
        run: |
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          make -C src/radar_odometry setup
          src/radar_odometry/.venv/bin/python -m colcon build

      - name: Launch the built package on a simulated drive
        run: |
          source install/setup.bash
          if [[ $ROS_DISTRO == humble ]]; then export ROS_LOCALHOST_ONLY=1; fi
          ros2 run radar_odometry radar-odometry simulate drive --length 30
          timeout 300 ros2 launch radar_odometry orora.launch.py input:=drive rate:=0 | tee launch.log
          grep "played" launch.log

      - name: Lint and types
        if: matrix.distribution == 'jazzy'
        run: make -C src/radar_odometry lint

      - name: Tests, with the launch_testing tests
        run: |
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          make -C src/radar_odometry short-tests

  # The targets that a developer without ROS 2 runs.
  wheels:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: test-python310, python: "3.10" }
          - { target: test-kilted, python: "3.11" }
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    env:
      RADAR_ODOMETRY_REQUIRE: rclpy,navtech_test_msgs,pyboreas
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.target }}
