"""The settings that describe a run. Import them from `icefem`."""
