"""What keeps the pickles and YAML files of earlier releases loading."""
