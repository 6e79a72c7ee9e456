"""What every layer shares: errors, array helpers, and the seam's two interfaces."""
