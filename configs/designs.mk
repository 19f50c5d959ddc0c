# How the built-in designs are trained. The Makefile sets DATA, VENV, BIN and A2FLEET.

.PHONY: designs
designs: designs-a2f designs-radar
designs-a2f designs-radar: $(VENV)/installed

TRAIN_ECG = $(A2FLEET) train ecg --data $(DATA)/mitdb
TRAIN_INERTIAL = $(A2FLEET) train inertial --data $(DATA)/hapt

# At 3.2 µW, sensing and sending stay within the papers' 39.6 µJ for 10 s at their 84 beats a minute.
.PHONY: designs-a2f
designs-a2f:
	$(TRAIN_ECG) --out configs/designs/ecg.json --account papers --max-power 3.2
	$(TRAIN_ECG) --out configs/designs/ecg-paper.json --paper --max-power 3.2
	$(TRAIN_INERTIAL) --out configs/designs/inertial.json
	$(TRAIN_INERTIAL) --out configs/designs/inertial-low-power.json --accelerometer-only --max-power 30
	$(TRAIN_INERTIAL) --out configs/designs/inertial-paper.json --paper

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
