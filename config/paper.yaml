# The paper's example: 20 inputs, 102 coefficients. This is the fleet of `misoid demo` and
# demo.launch.py, whose simulated plant sends ten samples in each message.
rate: 200
method: paper
sigma: 0.1
gamma: 100
initial_covariance: 100
clock: header
checkpoint_interval: 0
output: {topic: /misoid/plant/y, <<: &samples {field: "values[:]", sample_rate: 200}}
inputs:
  u1: {topic: /misoid/plant/u1, taps: 9, <<: *samples}
  u2: {topic: /misoid/plant/u2, taps: 1, <<: *samples}
  u3: {topic: /misoid/plant/u3, taps: 4, <<: *samples}
  u4: {topic: /misoid/plant/u4, taps: 2, <<: *samples}
  u5: {topic: /misoid/plant/u5, taps: 4, <<: *samples}
  u6: {topic: /misoid/plant/u6, taps: 10, <<: *samples}
  u7: {topic: /misoid/plant/u7, taps: 2, <<: *samples}
  u8: {topic: /misoid/plant/u8, taps: 2, <<: *samples}
  u9: {topic: /misoid/plant/u9, taps: 5, <<: *samples}
  u10: {topic: /misoid/plant/u10, taps: 9, <<: *samples}
  u11: {topic: /misoid/plant/u11, taps: 1, <<: *samples}
  u12: {topic: /misoid/plant/u12, taps: 9, <<: *samples}
  u13: {topic: /misoid/plant/u13, taps: 8, <<: *samples}
  u14: {topic: /misoid/plant/u14, taps: 4, <<: *samples}
  u15: {topic: /misoid/plant/u15, taps: 1, <<: *samples}
  u16: {topic: /misoid/plant/u16, taps: 5, <<: *samples}
  u17: {topic: /misoid/plant/u17, taps: 8, <<: *samples}
  u18: {topic: /misoid/plant/u18, taps: 9, <<: *samples}
  u19: {topic: /misoid/plant/u19, taps: 2, <<: *samples}
  u20: {topic: /misoid/plant/u20, taps: 7, <<: *samples}
