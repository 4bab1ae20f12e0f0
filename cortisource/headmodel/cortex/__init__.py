"""From tissue labels to cortical surfaces, patches and Brodmann areas."""
