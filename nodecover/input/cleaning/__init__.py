"""From rows of input to clean links, users and id lists."""
