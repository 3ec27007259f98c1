"""Binary telemetry: CCSDS space packets and radio frames, decoded as an XTCE file describes them."""
