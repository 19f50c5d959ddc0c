# The built-in ECG and inertial designs. The Makefile sets DATA and A2FLEET.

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
