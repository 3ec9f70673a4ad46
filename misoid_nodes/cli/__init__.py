"""The ``misoid`` command. Each verb has ``add_arguments`` and ``run``, and loads only when used."""
