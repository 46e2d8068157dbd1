"""The modes of the guide between ground and ionosphere. The manual's page on modes derives them."""
