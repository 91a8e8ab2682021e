"""The one table reader: files of any usual make become columns of text, then numbers and instants."""
