"""Each sensor, actuator and torque, written once: its parameters, its prediction and its Jacobians, for all rows."""
