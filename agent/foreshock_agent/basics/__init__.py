"""What every part needs: errors, times, YAML files and the terminal."""
