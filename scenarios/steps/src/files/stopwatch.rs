//! Times consecutive operations on the model clock.

use smrlab_fs::Statistics;
use smrlab_scsi::Client;
use smrlab_units::Time;

use crate::StepError;
use crate::figures::Work;

pub(crate) struct Stopwatch {
    pub clock: Client,
    /// The last reading of the clock. In a guest each reading costs a command, so the end of one
    /// operation also serves as the start of the next.
    mark: Time,
    pub work: Work,
}

impl Stopwatch {
    pub fn start(mut clock: Client) -> Result<Self, StepError> {
        Ok(Self { mark: clock.now()?, clock, work: Work::default() })
    }

    pub fn last_reading(&self) -> Time {
        self.mark
    }

    /// Discards everything measured so far.
    pub fn restart(&mut self) -> Result<(), StepError> {
        let series = self.work.series.restarted();
        (self.mark, self.work) = (self.clock.now()?, Work { series, ..Work::default() });
        Ok(())
    }

    pub fn sample(&mut self, filesystem: Option<Statistics>) {
        self.work.sample(self.mark, filesystem);
    }

    /// Counts the time since the last call toward the step, and returns it.
    pub fn lap(&mut self) -> Result<Time, StepError> {
        let now = self.clock.now()?;
        let lap = now - std::mem::replace(&mut self.mark, now);
        self.work.elapsed += lap;
        Ok(lap)
    }

    /// Lets model time pass, unless it is `time` or later already.
    pub fn wait_until(&mut self, time: Time) -> Result<(), StepError> {
        if time > self.mark {
            let now = self.clock.now()?;
            self.clock.idle(time - now)?;
            self.lap()?;
        }
        Ok(())
    }

    /// Ends an operation that has waited for those before it since `arrival`.
    pub fn end_request(
        &mut self,
        arrival: Time,
        filesystem: impl FnOnce() -> Option<Statistics>,
    ) -> Result<(), StepError> {
        self.lap()?;
        self.work.end_operation(self.mark, self.mark - arrival, filesystem);
        Ok(())
    }

    pub fn end_operation(
        &mut self,
        filesystem: impl FnOnce() -> Option<Statistics>,
    ) -> Result<(), StepError> {
        let latency = self.lap()?;
        self.work.end_operation(self.mark, latency, filesystem);
        Ok(())
    }
}
