# Follows docs/install.md for ROS 2 from apt, then runs every check against that installation.
name: CI

on:
  push:
    branches: [main]
  pull_request:

jobs:
  jazzy:
    runs-on: ubuntu-24.04
    container: ros:jazzy
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    env:
      ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
      RADAR_ODOMETRY_REQUIRE: rclpy,navtech_test_msgs,pyboreas,launch_ros,launch_testing
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/radar_odometry

      - name: Install the ROS dependencies
        run: |
          apt-get update
          rosdep update --rosdistro jazzy
          rosdep install --from-paths src --ignore-src --rosdistro jazzy -y

      - name: Set up the virtual environment and build with its Python
        run: |
          source /opt/ros/jazzy/setup.bash
          make -C src/radar_odometry setup
          src/radar_odometry/.venv/bin/python -m colcon build

      - name: Launch the built package on a simulated drive
        run: |
          source install/setup.bash
          ros2 run radar_odometry radar-odometry simulate drive --length 30
          timeout 300 ros2 launch radar_odometry orora.launch.py input:=drive rate:=0 | tee launch.log
          grep "played" launch.log

      - name: Lint, types and tests, with the launch_testing tests
        run: make -C src/radar_odometry test
