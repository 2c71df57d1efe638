"""The Thermo 42i chemiluminescence analyzer, over C-Link or Modbus."""
