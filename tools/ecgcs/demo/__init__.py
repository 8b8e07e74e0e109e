"""The whole product on the bundled ECG."""
