# For Nav2's servers, on a vehicle 2 m long and 1.4 m wide that can turn on the spot.
# examples/nav2.launch.py starts them. See docs/nav2.md.
# Nav2's default plugins are not named here, since Humble spells their names differently.
bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: odom_predicted
    # In milliseconds. With the defaults, a goal fails on a computer that is busy for a moment.
    default_server_timeout: 1000
    wait_for_service_timeout: 10000

planner_server:
  ros__parameters:
    expected_planner_frequency: 1.0
    GridBased:
      use_astar: true
      tolerance: 1.0
      # What lies behind a wall is unknown, and a gap in that wall must not lead there.
      allow_unknown: false

controller_server:
  ros__parameters:
    controller_frequency: 10.0
    odom_topic: odom_predicted
    goal_checker:
      xy_goal_tolerance: 0.5
      yaw_goal_tolerance: 0.25
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 1.5
      # Long enough to steer calmly on a pose that is measured four times a second.
      lookahead_dist: 3.0
      approach_velocity_scaling_dist: 3.0
      rotate_to_heading_angular_vel: 0.5
      use_cost_regulated_linear_velocity_scaling: false
      transform_tolerance: 0.2

behavior_server:
  ros__parameters:
    # Both are the local costmap's frame. Humble has only the second.
    local_frame: odom
    global_frame: odom
    robot_base_frame: base_link
    max_rotational_vel: 0.5

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      # There is no map -> odom until the radar is localised. The default gives up after 60 s, and
      # so would any usual time when a simulated clock starts, which leaps from 1970 to the present.
      initial_transform_timeout: 4000000000.0
      footprint: "[[1.0, 0.7], [1.0, -0.7], [-1.0, -0.7], [-1.0, 0.7]]"
      update_frequency: 1.0
      publish_frequency: 0.2
      # The static layer takes its size and resolution from the grid.
      track_unknown_space: true
      plugins: [static_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 2.5
        cost_scaling_factor: 1.5

local_costmap:
  local_costmap:
    ros__parameters:
      # Not map: the controller would then never notice that map -> odom has grown old.
      global_frame: odom
      robot_base_frame: base_link
      initial_transform_timeout: 4000000000.0
      footprint: "[[1.0, 0.7], [1.0, -0.7], [-1.0, -0.7], [-1.0, 0.7]]"
      update_frequency: 5.0
      publish_frequency: 1.0
      rolling_window: true
      width: 20
      height: 20
      resolution: 0.25
      # Nothing here sees what moves. Add an obstacle layer for a sensor that does.
      plugins: [static_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 2.5
        cost_scaling_factor: 1.5
