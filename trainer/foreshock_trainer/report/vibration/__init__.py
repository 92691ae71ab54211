"""The page that `foreshock vibration` writes."""
