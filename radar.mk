# The built-in radar designs. The Makefile sets DATA, VENV, BIN and A2FLEET.

SMARTFALL := Movement from SmartFallMM (SmartFall group, Texas State University: Anne Ngu, Sana Alamgeer \
and colleagues). It states no licence, so ask its authors before any use beyond research and testing.
TRAIN_RADAR = $(A2FLEET) train radar --data $(DATA)/motion --credit "$(SMARTFALL)"

.PHONY: designs-radar
designs-radar:
	$(TRAIN_RADAR) --out configs/designs/radar.json
	$(TRAIN_RADAR) --out configs/designs/radar-desk.json --set mounting=desk
	$(TRAIN_RADAR) --out configs/designs/radar-paper.json --set mounting=desk --features paper

.PHONY: figures-radar
figures-radar: $(VENV)/installed
	$(BIN)/python -m benchmarks.radar_figures $(DATA)
