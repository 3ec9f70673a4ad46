cmake_minimum_required(VERSION 3.16)
project(misoid_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

# The ROS 2 wheels export include folders of the machine that built them, which CMake refuses.
# A ROS installation has no such folders, and is left as it is.
if(NOT CMAKE_VERSION VERSION_LESS 3.21)
  get_directory_property(imported IMPORTED_TARGETS)
  list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
  foreach(target IN LISTS imported)
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    set(present "")
    foreach(folder IN LISTS folders)
      if(EXISTS "${folder}" OR folder MATCHES "^\\$<")
        list(APPEND present "${folder}")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${present}")
  endforeach()
endif()

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Answer.msg
  msg/Check.msg
  msg/Curve.msg
  msg/Error.msg
  msg/FleetModel.msg
  msg/InputModel.msg
  msg/Order.msg
  msg/Output.msg
  msg/Prediction.msg
  msg/Reply.msg
  msg/Request.msg
  msg/Round.msg
  msg/Samples.msg
  msg/Step.msg
  DEPENDENCIES std_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
