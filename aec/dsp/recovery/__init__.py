"""Decides which explanation of the microphone the linear stage should work from.

Each candidate has a file that weighs it and changes nothing else: `no_echo`, `current_path`, `saved_match` (of the
`saved_paths`), `new_echo`, `returning_voice` and `mixed_reference`. The `controller` moves between the named `states`
by what they find, and changes the filter through `switching`. `report` tells the suppressor what is known, and
`diagnosis` tells the user why echo gets through. docs/architecture.md has the state diagram.
"""
