"""What the analyses of interictal markers share: their quiet stretch, nodes, nulls and maps."""
