"""What no design can beat: the highest SINR, and the lowest range sidelobe."""
