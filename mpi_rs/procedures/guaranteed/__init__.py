"""The procedures that guarantee their selection, and sample until they can."""
