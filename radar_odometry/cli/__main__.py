"""`python -m radar_odometry.cli` is `radar-odometry`."""

from radar_odometry.cli.main import main

if __name__ == "__main__":
    main()
