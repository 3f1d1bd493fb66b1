"""What an installation can be told: the settings, where they are gathered from, and the presets."""
