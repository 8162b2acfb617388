#!/bin/sh
# Makes the presets from the measurements that docs/cells.md credits. Run it from the repository's
# root, with DATA naming a folder that holds them as plain logs with an SOC column.
#
# The Panasonic slow charge is left out, as it logged 13 % less charge than the discharge, and the
# Leaf has no slow test. So their hysteresis is assumed. The coldest table is at -5 °C for the A123,
# 10 °C for the Leaf and 1 °C for the others. The LG's cold runs come from several cells, and its
# resistance at -10 °C comes out at only twice that at 35 °C, where the others have over three times.
set -eu

cellbalance fit $DATA/a123-26650-lfp/ocv_* $DATA/a123-26650-lfp/dynamic_* \
  $DATA/a123-26650-lfp/pulse_* $DATA/a123-26650-lfp/cccv_* \
  --capacity-ah 2.5 --min-v 2 --max-v 3.6 --out service/files/presets/a123-26650-lfp.json \
  --credit "Fitted to data by Aloisio Kawakita de Souza (2021), doi:10.17632/p8kf893yv3.1, CC BY 4.0"

cellbalance fit $DATA/lg-m50-nmc/cycle_c10_[124]* $DATA/lg-m50-nmc/cycle_c2_0c* \
  $DATA/lg-m50-nmc/cycle_[12]c_* $DATA/lg-m50-nmc/pulse_* \
  --capacity-ah 4.95 --min-v 2.5 --max-v 4.2 --out service/files/presets/lg-m50-nmc.json \
  --credit "Fitted to data by W. Dhammika Widanage, University of Warwick, github.com/WDWidanage/Simscape-Battery-Library, MIT"

cellbalance fit $DATA/nissan-leaf-2013-lmo/hppc_* \
  --capacity-ah 30.5 --min-v 3 --max-v 4.2 --out service/files/presets/nissan-leaf-2013-lmo.json \
  --credit "Fitted to data by Gavin Wiggins, Srikanth Allu and Hsin Wang, Oak Ridge National Laboratory, doi:10.5281/zenodo.2580327, MIT"

cellbalance fit $DATA/panasonic-18650pf-nca/hppc_* $DATA/panasonic-18650pf-nca/ocv_discharge_* \
  --capacity-ah 2.83 --min-v 2.5 --max-v 4.2 --out service/files/presets/panasonic-18650pf-nca.json \
  --credit "Fitted to data by Phillip Kollmeyer (2018), doi:10.17632/wykht8y7tg.1"
