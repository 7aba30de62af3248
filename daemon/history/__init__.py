"""What is learnt and counted: wear, metering, load and PV."""
