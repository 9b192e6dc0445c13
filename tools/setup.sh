#!/usr/bin/env bash
# Builds .venv: on top of the sourced ROS 2 if there is one, otherwise with ROS 2 from wheels.
# Usage: tools/setup.sh [FOLDER [DISTRIBUTION]]. A distribution, jazzy or kilted, asks for wheels.
set -euo pipefail
cd "$(dirname "$0")/.."
folder=${1:-.venv}
wheels=${2:-}
venv=$(realpath -ms "$folder")
torch_version=2.13.0
# torch would bring the newest, with which `colcon build --symlink-install` silently copies.
setuptools="setuptools<80"

pip_install() { "$venv/bin/python" -m pip install -qq --prefer-binary --no-compile "$@"; }
has_module() {
  "$1" -c "import importlib.util, sys; sys.exit(not importlib.util.find_spec('$2'))" 2>/dev/null
}
is_at_least() { "$1" -c "import sys; sys.exit(sys.version_info < (3, $2))"; }
fail() { echo "error: $1" >&2; exit 1; }

create_venv() {
  command -v "$1" >/dev/null || fail "there is no $1; install it, or set PYTHON to its path"
  is_at_least "$1" 10 ||
    fail "$1 is older than Python 3.10; use ROS 2 Humble or later, or set PYTHON to a newer Python"
  [[ -x $venv/bin/pip ]] || "$1" -m venv "${@:2}" "$venv" ||
    fail "cannot create $folder; on Debian and Ubuntu, install python3-venv"
  touch "$venv/COLCON_IGNORE"
}

install_torch() {
  has_module "$venv/bin/python" torch || pip_install "$@" "$setuptools" "torch==$torch_version"
}

install_beside_ros() {
  echo "Setting up $folder for ROS 2 $ROS_DISTRO"
  create_venv "${PYTHON:-python3}" --system-site-packages
  # ROS's compiled messages need the major version of numpy that they were built with. pip keeps
  # the system's numpy unless it is too old, as on Ubuntu 22.04.
  local numpy
  numpy="numpy==$("$venv/bin/python" -c 'import numpy; print(numpy.__version__[0])').*"
  install_torch "$numpy"
  pip_install "$numpy" "$setuptools" --editable ".[test]"
}

install_with_ros_wheels() {
  local ros_lock=tools/requirements-$1.lock
  [[ -f $ros_lock ]] || fail "there are no wheels of ROS 2 '$1'; choose jazzy or kilted"
  [[ $(uname -sm) == "Linux x86_64" ]] ||
    fail "ROS 2 wheels exist for Linux on x86-64 only; install ROS 2 and source it first"
  command -v cmake >/dev/null && command -v c++ >/dev/null ||
    fail "building tf2_msgs needs CMake and a C++ compiler; install cmake and g++"
  echo "No ROS 2 is sourced: setting up $folder with ROS 2 ${1^} from wheels (a few minutes)"
  local python=python3
  if python3.11 --version >/dev/null 2>&1; then python=python3.11; fi
  create_venv "${PYTHON:-$python}"
  if is_at_least "$venv/bin/python" 11; then
    pip_install --no-deps --requirement tools/requirements.lock --requirement "$ros_lock"
    install_torch --constraint tools/requirements.lock
    pip_install --no-deps --editable .
  else # The locked libraries are too new for Python 3.10, so pip chooses them.
    install_torch
    pip_install --requirement "$ros_lock" 'empy<4' catkin-pkg "$setuptools" --editable ".[test]"
  fi

  # The wheels' CMake files name the include folders of the machine that built them.
  local includes
  includes=$("$venv/bin/python" -c \
    'import numpy, sysconfig; print(sysconfig.get_path("include"), numpy.get_include(), sep=";")')
  sed -i -E "s|\"/opt/python/[^\"]*\"|\"$includes\"|" "$venv"/share/*/cmake/*.cmake
}

# Prints the script that activates the environment, on top of the given ROS prefixes.
environment() {
  local site
  site=$("$venv/bin/python" -c 'import sys; print("lib/python%d.%d/site-packages" % sys.version_info[:2])')
  cat <<SCRIPT
# Written by tools/setup.sh. Source it to use radar-odometry, rclpy and the nodes.
$1
source "$venv/bin/activate"
for _prefix in $2 "$venv"/ros/*; do
  export AMENT_PREFIX_PATH="\$_prefix\${AMENT_PREFIX_PATH:+:\$AMENT_PREFIX_PATH}"
  export LD_LIBRARY_PATH="\$_prefix/lib\${LD_LIBRARY_PATH:+:\$LD_LIBRARY_PATH}"
done
for _prefix in "$venv"/ros/*_msgs; do
  export PYTHONPATH="\$_prefix/$site\${PYTHONPATH:+:\$PYTHONPATH}"
done
unset _prefix
SCRIPT
}

if [[ -n ${ROS_DISTRO:-} ]] && has_module "${PYTHON:-python3}" rclpy; then
  [[ -z $wheels ]] || fail "ROS 2 $ROS_DISTRO is sourced, and would hide the wheels; use a new shell"
  install_beside_ros
  ros_setup="${AMENT_PREFIX_PATH##*:}/setup.bash"
  script=$(environment "[[ -n \${ROS_DISTRO:-} ]] || source \"$ros_setup\"" "")
else
  install_with_ros_wheels "${wheels:-jazzy}"
  script=$(environment "" "\"$venv\"")
fi
pip_install --no-deps --requirement tools/requirements-boreas.txt
# On all cores, which pip cannot do. Some packages hold files that are not meant to compile.
"$venv/bin/python" -W ignore -m compileall -qq -j 0 -x '/tests?/' "$venv/lib" || true
tools/link_package.sh "$venv"
(
  set +u
  eval "$script"
  has_module python tf2_msgs || python -m tools.build_messages tf2_msgs
)
# Last, because make takes this file as proof that the set-up is complete.
echo "$script" >"$venv/setup.bash"
echo "Set up. To use it in a shell: source $folder/setup.bash"
