# The simulated building: three floors of three rooms, which warm each other. Each floor is a host.
#
#   ros2 launch misoid_nodes building.launch.py
#   misoid view
rate: 10
inputs:
  outdoor: {topic: outdoor/temperature, field: temperature}
  heat1: {topic: room1/heater}
  heat2: {topic: room2/heater}
  heat3: {topic: room3/heater}
  heat4: {topic: room4/heater}
  heat5: {topic: room5/heater}
  heat6: {topic: room6/heater}
  heat7: {topic: room7/heater}
  heat8: {topic: room8/heater}
  heat9: {topic: room9/heater}
outputs:
  room1:
    topic: room1/temperature
    field: temperature
    host: ground
    from: [heat1, outdoor, room2, room4]
  room2:
    topic: room2/temperature
    field: temperature
    host: ground
    from: [heat2, outdoor, room1, room3, room5]
  room3:
    topic: room3/temperature
    field: temperature
    host: ground
    from: [heat3, outdoor, room2, room6]
  room4:
    topic: room4/temperature
    field: temperature
    host: first
    from: [heat4, outdoor, room1, room5, room7]
  room5:
    topic: room5/temperature
    field: temperature
    host: first
    from: [heat5, outdoor, room2, room4, room6, room8]
  room6:
    topic: room6/temperature
    field: temperature
    host: first
    from: [heat6, outdoor, room3, room5, room9]
  room7:
    topic: room7/temperature
    field: temperature
    host: second
    from: [heat7, outdoor, room4, room8]
  room8:
    topic: room8/temperature
    field: temperature
    host: second
    from: [heat8, outdoor, room5, room7, room9]
  room9:
    topic: room9/temperature
    field: temperature
    host: second
    from: [heat9, outdoor, room6, room8]
