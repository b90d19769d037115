"""The enthalpy equation of `forms.enthalpy`, on the columns of a glacier."""
