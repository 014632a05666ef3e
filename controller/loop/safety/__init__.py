"""The last stages of every write: hand-back, interlock and output."""
