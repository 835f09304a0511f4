/* The work of one call, counted in multiplications. Each loop whose length depends on the data
 * adds what its next pass can take, and ends once more than the allowed work has been spent. */
typedef struct {
    unsigned long spent, allowed;
} Budget;

static void spend(Budget *budget, long work)
{
    budget->spent += (unsigned long)work;
}

static int has_budget(const Budget *budget)
{
    return budget->spent <= budget->allowed;
}
