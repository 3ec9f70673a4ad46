# colcon does not look inside a package, so in the clone it would miss misoid_msgs.
build:
  base-paths: [., misoid_msgs]
test:
  base-paths: [., misoid_msgs]
list:
  base-paths: [., misoid_msgs]
