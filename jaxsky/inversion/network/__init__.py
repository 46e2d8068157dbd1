"""Maps of h′ and β from a network of paths: `fit_map`, over its data, prior and solver."""
