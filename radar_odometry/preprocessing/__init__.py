"""From a raw scan to what front ends work on: noise floor, Cartesian image, undistortion."""
