"""The paper's validation studies, repeated on simulated data, and figures of merit for any product."""
