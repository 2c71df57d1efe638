"""A weather mast for the `desk` example, and spells of weather for it to see."""

MAST = {
    "devices.mast": {
        "driver": "modbus",
        "model": "adam-6024",
        "link": "/dev/mast",
        "poll_s": 1,
        "scale": {
            "ai0": {"raw": [0, 60000], "value": [-10, 50], "unit": "m/s"},
            "ai1": {"raw": [0, 60000], "value": [0, 6000], "unit": "mm"},
            "ao0": {"raw": [0, 4000], "value": [0, 100], "unit": "%"},
        },
    },
    "site.sensors.wind_m_s": "mast.ai0",
    "site.sensors.rain_mm": {"channel": "mast.ai1", "kind": "counter"},
    "simulation.weather.calm": {"rain_mm_h": 0, "wind_m_s": 1},
}


def spell(from_s, to_s, **held):
    return {f"simulation.weather.at{from_s}": {"from_h": from_s / 3600, "to_h": to_s / 3600, **held}}
