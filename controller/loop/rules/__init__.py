"""Rule-based control: the fallback, and the baselines that plans are measured against."""
