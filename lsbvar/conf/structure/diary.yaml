# Experience sampling: people who differ in their dynamics, whatever their means.
base: diary
