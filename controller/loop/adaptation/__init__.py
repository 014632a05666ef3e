"""Where the plant differs from its file: learned values, derated units, and how full a tank may get."""
