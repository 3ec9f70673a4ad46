"""From messages to samples: fields, clocks and the grid. Live and recorded signals share them."""
