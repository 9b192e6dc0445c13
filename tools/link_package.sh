#!/usr/bin/env bash
# Makes a prefix of links into the checkout, where `ros2 launch` and `ros2 run` find this package.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=$(realpath "${1:-.venv}")
prefix=$venv/ros/radar_odometry

rm -rf "$prefix"
mkdir -p "$prefix"/{lib/radar_odometry,share/radar_odometry,share/ament_index/resource_index/packages}
touch "$prefix/share/ament_index/resource_index/packages/radar_odometry"
# File by file, because `ros2 launch` does not look into a linked folder.
cp --recursive --symbolic-link "$PWD"/{package.xml,config,examples,launch,rviz} "$prefix/share/radar_odometry"
ln --symbolic "$venv"/bin/{radar-odometry,*_node} "$prefix/lib/radar_odometry"
