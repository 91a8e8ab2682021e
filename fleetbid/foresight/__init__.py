"""Mode `foresight`: one LP over the whole run, which knows the future. It is the yardstick of the other modes."""
