"""The method `patient`: the default method's result, refined by the patient's own beats."""
