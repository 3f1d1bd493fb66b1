"""Files and network services, behind one interface."""
