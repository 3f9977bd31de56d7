"""The name under which release 0.1.0 documents `fapure_sdp.conic.certificate.bounds`."""

from fapure_sdp.conic.certificate import bounds as bounds
